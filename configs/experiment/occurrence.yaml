# @package _global_
# Five resamplers by six learners: one table, one ROC plot, one decision.
#   bareme run experiment=occurrence data.path=book.csv 'data.target=amount > 10000' ...
#   bareme run -m experiment=occurrence model=cart,bagging resampler=rose,smote
roles: [occurrence]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: logit,weighted_logit,cart,bagging,forest,adaboost
      resampler: under,over,both,smote,rose
